"""The KEDA external scaler.

A call goes metadata → `trigger` → `question`, which holds it against one of the `models` → loads from `prometheus`
→ a plan → replicas. Nothing that one call leaves behind affects the next, so every server replica answers alike.
"""
