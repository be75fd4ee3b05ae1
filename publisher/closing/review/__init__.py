"""Whether a close may become final: the checks, what they measure, and held closes."""
