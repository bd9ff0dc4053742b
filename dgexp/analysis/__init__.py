"""From runs to what is said of them: their scores, the ranking, and the headline."""
