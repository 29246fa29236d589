daemon:
  admin: 127.0.0.1:7401
  listen: 127.0.0.1:7400
market:
  currency: EUR
  name: pair
  power_unit: kW
  price_cap: 10.0
  price_floor: -1.0
neighbors:
  mill:
    address: 127.0.0.1:7410
    certificate: neighbors/mill.crt
    line:
      capacity: 80.0
      cost:
        quadratic: 0.0001
site:
  batteries:
    shed:
      capacity: 50.0
      charge_max: 20.0
      discharge_max: 20.0
      efficiency: 0.9
  generators:
    diesel:
      cost:
        linear: 0.4
      max: 60.0
  load:
    file: series/load.csv
  name: farm
version: 1
