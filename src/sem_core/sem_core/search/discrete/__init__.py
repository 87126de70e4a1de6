"""The search where rules say all that the skills do: their steps are listed, not sampled."""
