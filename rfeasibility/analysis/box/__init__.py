"""`box`: what box holds the region, what box fits in it, and what are its parts?"""
