"""The types of the envs' settings and arguments, for mypy and for editors.

A *family* is one kind of env, such as the scene env. Each has a typed record in `records.py`, which
lists just its own arguments. A part states the records that it can work with, and mypy then checks
both what the part reads and which families list it. The unions below name the usual groups.

`scripts/generate_types.py` writes `records.py` and `signatures.py` from the parts' declarations.
"""

from beam_env.envs.typed.core import (
    CoreSettings as CoreSettings,
    FamilyFacts as FamilyFacts,
    Measures as Measures,
)
from beam_env.envs.typed.records import (
    CellSettings as CellSettings,
    HandsetSettings as HandsetSettings,
    MergedSettings as MergedSettings,
    MultiPathSettings as MultiPathSettings,
    MultiUserSettings as MultiUserSettings,
    PredictionSettings as PredictionSettings,
    SceneSettings as SceneSettings,
    SelectionSettings as SelectionSettings,
    SingleSettings as SingleSettings,
)

# The families whose user is moved by a random walk.
SimulatedSettings = SingleSettings | MultiPathSettings | MultiUserSettings
# The families whose action is the phases of complex pilots.
PilotSettings = SimulatedSettings | SceneSettings | CellSettings
# The families that take any array and any codebook.
OwnArraySettings = SceneSettings | CellSettings | SelectionSettings
# The families that replay drives, which are the recorded trajectories of users.
DriveSettings = OwnArraySettings | HandsetSettings | PredictionSettings
