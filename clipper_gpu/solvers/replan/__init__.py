"""A plan for a new policy that changes an earlier plan as little as it must."""
