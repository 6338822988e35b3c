"""A simulation in an output folder: started, recorded, stopped and continued."""
