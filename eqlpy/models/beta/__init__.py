"""Beta regression.

A fit takes Newton's steps, and Fisher's where those do not gain. The likelihood is written in the remainders of
Stirling's series (`eqlpy.families.stirling`), so that nothing cancels at a large precision. With an extended
support, the probabilities of 0 and 1 and their derivatives come from one series (`tails`), and an estimated log ν
is a third part of the fit.
"""
