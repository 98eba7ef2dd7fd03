"""What programs and notebooks use: samples, pictures, and many problems at once."""

import io
import pickle
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from importlib import import_module
from multiprocessing import get_context

import numpy as np
import pytest
from oracle import ROOT, glide, plan_of, swap
from PIL import Image
from test_docs import blocks

from multi_robot_planner import InputError, Plan, PlannerError, Trajectory, check, plan


@pytest.mark.parametrize("at_rest", [True, False])
@pytest.mark.parametrize("count", [2, 3, 40])
def test_a_trajectory_passes_through_its_samples(count, at_rest):
    random = np.random.default_rng(count)
    times, poses = np.cumsum(random.uniform(0.3, 1, count)), random.normal(size=(count, 3))
    way = Trajectory.from_samples(times, poses, at_rest)
    assert np.allclose(way(times)[:, :3], poses)
    assert np.allclose(way(0.0)[:3], poses[0])
    assert np.allclose(way(times[[0, -1]] + [1e-9, -1e-9], 1), 0, atol=1e-6) == at_rest


def test_a_sampled_yaw_takes_the_short_way_round():
    way = Trajectory.from_samples([0, 1], [(0, 0, 0, 3.1), (1, 0, 0, -3.1)])
    assert way(0.5)[3] == pytest.approx(np.pi)


@pytest.mark.parametrize(
    ("times", "poses", "words"),
    [
        ([0], [(0, 0)], "two or more"),
        ([0, 1], [(0, 0)], "two or more"),
        ([0, 1, 1], [(0, 0)] * 3, "sample 2"),
        ([0, 1], [(0, 0), (np.nan, 0)], "sample 1"),
        ([0, 1], [(0, 0), ("a", 0)], "numbers"),
    ],
)
def test_bad_samples_are_refused(times, poses, words):
    with pytest.raises(InputError, match=words):
        Trajectory.from_samples(times, poses)


def test_a_plan_draws_itself_in_a_notebook():
    picture = Image.open(io.BytesIO(plan(swap())._repr_png_()))
    assert (picture.format, picture.width > 400) == ("PNG", True)
    assert plan_of(a=glide((0, 0), (1, 0)))._repr_png_() is None


def test_a_plan_keeps_its_certificate_through_a_pickle():
    result = plan(swap())
    copy = pickle.loads(pickle.dumps(result))
    assert copy.certificate.figures.peaks == result.certificate.figures.peaks


@pytest.mark.parametrize(
    "pool",
    [lambda: ThreadPoolExecutor(4), lambda: ProcessPoolExecutor(2, get_context("spawn"))],
    ids=["threads", "processes"],
)
def test_the_manual_s_recipe_for_many_problems(pool, tmp_path, monkeypatch):
    (text,) = (text for _, file, text in blocks(ROOT / "docs/python.md") if file == "many.py")
    (tmp_path / "many.py").write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    many = import_module("many")
    with pool() as executor:
        results = many.solve_all(executor, 60)
    assert 45 < sum(isinstance(each, Plan) for each in results) < 60
    for seed, result in enumerate(results):
        here = many.solve(seed)
        if isinstance(result, PlannerError):
            assert (type(result), str(result)) == (type(here), str(here))
        else:
            assert np.array_equal(result.pieces.points, here.pieces.points)
            assert check(result.source, result)
