"""Traces, drives and powers as data."""
