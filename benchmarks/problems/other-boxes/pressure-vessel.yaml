name: Pressure vessel, with a limit on its cost
source: The form of the well-known design problem, written from memory. The limit on the cost is ours.
variables: {shell: [0.0625, 6.1875], head: [0.0625, 6.1875], R: [10, 200], L: [10, 200]}
constraints:
  shell_stress: shell >= 0.0193*R
  head_stress: head >= 0.00954*R
  capacity: 3.14159265*R^2*L + 4/3*3.14159265*R^3 >= 1296000
  cost: 0.6224*shell*R*L + 1.7781*head*R^2 + 3.1661*shell^2*L + 19.84*shell^2*R <= 6500
