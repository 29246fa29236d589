"""The site's records in SQLite: contracts with their signatures, agreements and schedules."""
