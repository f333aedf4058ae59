"""The stages that find and remove what is not white noise: impulses, mains and wander."""
