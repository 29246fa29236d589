# A made-up village. Its profiles are generated, and cover three days from 2026-06-01T00:00Z.
version: 1
market:
  name: village
  power_unit: kW
  currency: EUR
  price_floor: -1
  price_cap: 10
sites:
  homes:
    load: {file: profiles.csv, column: homes (kW)}
    renewables:
      roofs:
        available: {file: profiles.csv, column: sun, scale: 120}
    grid:  # a weak connection, and the only one
      import_max: 70
      import_price: {file: profiles.csv, column: tariff (EUR/kWh)}
      export_max: 40
      export_price: 0.05
    generators:
      diesel: {max: 80, cost: {fixed: 1.5, linear: 0.42, quadratic: 0.0005}}
  dairy:
    load: {file: profiles.csv, column: dairy (kW)}
    generators:
      biogas: {min: 10, max: 75, cost: {fixed: 2, linear: 0.13, quadratic: 0.0006}}
    flexible_loads:
      ice store: {max: 25, value: 0.11}
  workshop:
    load: {file: profiles.csv, column: workshop (kW)}
    generators:
      diesel: {max: 130, cost: {fixed: 2.5, linear: 0.38, quadratic: 0.0004}}
  meadow:
    load: 2
    renewables:
      solar:
        available: {file: profiles.csv, column: sun, scale: 280}
    batteries:
      battery:
        capacity: 400
        charge_max: 100
        discharge_max: 100
        efficiency: 0.9
        initial: 0.5
        reserve: 0.1
        wear_cost: 0.02
  hill:
    load: 3
    renewables:
      turbine:
        available: {file: profiles.csv, column: wind, scale: 150}
    flexible_loads:
      pump: {max: 30, value: 0.08}
lines:
  - {between: [homes, dairy], capacity: 120, cost: {linear: 0.004, quadratic: 0.00006}}
  - {between: [homes, workshop], capacity: 150, cost: {linear: 0.004, quadratic: 0.00004}}
  - {between: [homes, meadow], capacity: 150, cost: {linear: 0.004, quadratic: 0.00005}}
  - {between: [workshop, meadow], capacity: 120, cost: {linear: 0.004, quadratic: 0.00005}}
  - {between: [workshop, hill], capacity: 100, cost: {linear: 0.004, quadratic: 0.00008}}
  - {between: [dairy, hill], capacity: 100, cost: {linear: 0.004, quadratic: 0.00008}}
