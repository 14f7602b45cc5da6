"""The band and envelope window that best tell coupling from leakage (Luckhoo 2012)."""
