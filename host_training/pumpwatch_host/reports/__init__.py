"""The HTML report: what happened, a card for each episode, and the timeline, in one offline file."""
