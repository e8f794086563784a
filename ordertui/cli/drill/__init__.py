"""`ordertui doctor --drill`: one small real order, followed from the venue's site to its cancel.

`dialogue` talks to the trader, `new_orders` notices what they place, and `steps` judges each thing that has to work.
"""
