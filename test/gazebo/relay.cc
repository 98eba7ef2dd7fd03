// Gazebo's half of the stand-in for ros_gz_bridge. Its arguments are pairs of a type and a topic.
// A message is a line on stdout or stdin: the number of its pair, and then its values.
#include <cstdio>
#include <iostream>
#include <map>
#include <string>

#include <gz/msgs/clock.pb.h>
#include <gz/msgs/odometry.pb.h>
#include <gz/msgs/twist.pb.h>
#include <gz/transport/Node.hh>

static double seconds(const gz::msgs::Time &time) { return time.sec() + 1e-9 * time.nsec(); }

int main(int count, char **words) {
  std::setvbuf(stdout, nullptr, _IOLBF, 0);
  gz::transport::Node node;
  std::map<int, gz::transport::Node::Publisher> publishers;
  for (int k = 0; 2 * k + 2 < count; ++k) {
    const std::string type = words[2 * k + 1], topic = words[2 * k + 2];
    std::function<void(const gz::msgs::Clock &)> tick = [k](const auto &message) {
      std::printf("%d %.9f\n", k, seconds(message.sim()));
    };
    std::function<void(const gz::msgs::Odometry &)> move = [k](const auto &message) {
      const auto &p = message.pose().position(), &v = message.twist().linear();
      const auto &q = message.pose().orientation();
      std::printf("%d %.9f %f %f %f %f %f %f %f %f %f %f\n", k, seconds(message.header().stamp()),
                  p.x(), p.y(), p.z(), q.x(), q.y(), q.z(), q.w(), v.x(), v.y(), v.z());
    };
    if (type == "gz.msgs.Clock") node.Subscribe(topic, tick);
    else if (type == "gz.msgs.Odometry") node.Subscribe(topic, move);
    else if (type == "gz.msgs.Twist") publishers[k] = node.Advertise<gz::msgs::Twist>(topic);
    else return std::fprintf(stderr, "%s is not relayed\n", type.c_str()), 1;
  }
  int k;
  for (double x, y, z, turn; std::cin >> k >> x >> y >> z >> turn;) {
    gz::msgs::Twist twist;
    twist.mutable_linear()->set_x(x);
    twist.mutable_linear()->set_y(y);
    twist.mutable_linear()->set_z(z);
    twist.mutable_angular()->set_z(turn);
    publishers.at(k).Publish(twist);
  }
  std::_Exit(0);
}
