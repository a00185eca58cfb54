"""Evidence about finished policies, from fresh simulation: certificates, comparisons, and gates on going live."""
