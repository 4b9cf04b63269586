"""The agents that optimise the phases of their training beams anew in each time slot."""
