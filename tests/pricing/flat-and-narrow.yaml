market: {name: random, power_unit: MW, currency: EUR, price_floor: -500.0, price_cap: 10000.0}
sites:
  s1:
    load: 328.73
    generators:
      gen0:
        max: 396.21
        cost: {fixed: 12.7975, linear: 13.1423}
  s2:
    load: 850.17
    generators:
      gen0:
        max: 286.94
        cost: {fixed: 30.0, linear: 49.2934}
    flexible_loads:
      pump: {max: 342.59, value: 51.3846}
  s3:
    load: 425.0
    generators:
      gen0:
        max: 332.73
        cost: {fixed: 23.7578, linear: 30.0}
      gen1:
        min: 165.425
        max: 330.85
        cost: {fixed: 57.8785, linear: 31.8333}
    renewables:
      pv: {available: 101.02}
    grid: {import_max: 246.71, import_price: 41.3152, export_max: 305.56, export_price: 12.3946}
  s5:
    load: 492.6
    generators:
      gen0:
        max: 173.41
        cost: {fixed: 26.4594, linear: 30.0}
      gen1:
        max: 348.0
        cost: {fixed: 16.6286, linear: 25.702}
        overload: {above: 278.4, quadratic: 7.742728}
    flexible_loads:
      pump: {max: 288.7, value: 12.4126}
  s6:
    load: 116.15
    renewables:
      pv: {available: 218.43}
lines:
- capacity: 154.9
  cost: {linear: 1.19956, quadratic: 0.0138462}
  from: s1
  to: s2
- capacity: 106.51
  cost: {quadratic: 0.0072338}
  between: [s3, s1]
- capacity: 246.07
  cost: {linear: 2.71358}
  between: [s5, s1]
- capacity: 77.6
  cost: {linear: 2.74833, quadratic: 0.0016762}
  from: s5
  to: s6
