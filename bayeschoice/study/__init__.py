"""From a study file to a folder of results. It may import every layer but `cli`."""
