"""The DuckDB file that holds everything a survey knows."""
