"""A whole metric in one file, which only simulated envs have and which can rank agents."""

from agents.common.metrics import Metric, register

register(
    Metric(
        "within_3_db",
        "Within 3 dB",
        ".3f",
        interval="share",
        from_info=lambda info: info["gain_loss_db"] <= 3,
        applies=lambda settings: settings.family.simulates_motion,
        tie_margin=0.01,
        higher_is_better=True,
    )
)
