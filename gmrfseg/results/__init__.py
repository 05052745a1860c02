"""From a posterior to maps, tables, scores and the report."""
