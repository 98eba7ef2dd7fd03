"""`python -m multi_robot_planner` is `mrp`."""

from .cli import main

raise SystemExit(main())
