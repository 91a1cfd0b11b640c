"""A module for each panel of `bigg --help`, and one for each server. Heavy imports come late."""
