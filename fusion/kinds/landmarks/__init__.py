"""Landmarks: named points, where each name stands for one point of each image."""
