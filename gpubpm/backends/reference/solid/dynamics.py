"""The paper's dynamics are stated for any dimension, so these twins are the plane's."""

from ..dynamics import follow_spots as follow_ball_spots
from ..dynamics import force_and_step as push_balls
from ..dynamics import list_neighbours as list_ball_neighbours
from ..dynamics import survey as survey_balls
from ..dynamics import to_spots as to_ball_spots
from ..geometry import hash_bubbles as hash_balls

__all__ = ["follow_ball_spots", "hash_balls", "list_ball_neighbours", "push_balls", "survey_balls", "to_ball_spots"]
