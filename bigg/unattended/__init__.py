"""Campaigns that nobody watches: late starts, resuming, and the supervisor."""
