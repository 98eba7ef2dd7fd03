"""Stands in for `ros2 bag record`. It stores the bytes that the middleware delivers."""

import time

from rosbags.rosbag2 import StoragePlugin, Writer

from multi_robot_planner.formats.rosbag import humble_types


class Recorder:
    def __init__(self, node, topics):
        """`topics` has the type and the quality of service of each."""
        self.node, self.heard = node, []
        for topic, (kind, qos) in topics.items():
            source = (
                node.resolve_topic_name(topic),
                f"{kind.__module__.split('.')[0]}/msg/{kind.__name__}",
            )
            node.create_subscription(kind, topic, self._noting(source), qos, raw=True)

    def _noting(self, source):
        return lambda data: self.heard.append((source, time.time_ns(), data))

    def save(self, folder):
        types = humble_types()
        with Writer(folder, version=8, storage_plugin=StoragePlugin.MCAP) as writer:
            sources = {source for source, *_ in self.heard}
            connections = {each: writer.add_connection(*each, typestore=types) for each in sources}
            for source, stamp, data in self.heard:
                writer.write(connections[source], stamp, data)
        return folder
