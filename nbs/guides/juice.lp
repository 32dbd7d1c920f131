\ A juice works blends three concentrates in one tank, and tops up from the tank and from a fourth, which is piped
\ directly, to make three drinks. Each drink has a limit on its acidity. The acid that leaves the tank is the product
\ of two unknowns, the tank's acidity and the flow, so the model is nonconvex. Flows are in tonnes a day.
Maximize
 profit: 8 tank_sharp + 13 tank_classic + 14 tank_mild
       - 5 pear_sharp + 0 pear_classic + pear_mild
       - 4 lemon - 9 orange - 15 mango
Subject To
 volume: lemon + orange + mango - tank_sharp - tank_classic - tank_mild = 0
 acid: 4 lemon + 2.5 orange + 0.8 mango
       + [ - acidity * tank_sharp - acidity * tank_classic - acidity * tank_mild ] = 0
 sharp_limit: - 3.4 tank_sharp - 1.6 pear_sharp + [ acidity * tank_sharp ] <= 0
 classic_limit: - 2.2 tank_classic - 0.4 pear_classic + [ acidity * tank_classic ] <= 0
 mild_limit: - 1.4 tank_mild + 0.4 pear_mild + [ acidity * tank_mild ] <= 0
 sharp_demand: tank_sharp + pear_sharp <= 120
 classic_demand: tank_classic + pear_classic <= 80
 mild_demand: tank_mild + pear_mild <= 110
Bounds
 0.8 <= acidity <= 4
 lemon <= 150
 orange <= 150
 mango <= 150
 tank_sharp <= 120
 tank_classic <= 80
 tank_mild <= 110
 pear_sharp <= 120
 pear_classic <= 80
 pear_mild <= 110
End
