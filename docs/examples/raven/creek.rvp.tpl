:SoilClasses
  :Attributes
  :Units
  TOP
  FAST
  SLOW
:EndSoilClasses

:SoilProfiles
  STORES, 3, TOP, {{depth}}, FAST, 100, SLOW, 100
:EndSoilProfiles

:VegetationClasses
  :Attributes  MAX_HT  MAX_LAI  MAX_LEAF_COND
  :Units       m       none     mm_per_s
  GRASS        0       0        0
:EndVegetationClasses

:LandUseClasses
  :Attributes  IMPERM  FOREST_COV
  :Units       frac    frac
  MEADOW       0       0
:EndLandUseClasses

:SoilParameterList
  :Parameters  POROSITY  FIELD_CAPACITY  SAT_WILT  HBV_BETA  MAX_PERC_RATE  BASEFLOW_COEFF
  :Units       none      none            none      none      mm/d           1/d
  TOP          0.4       0.7             0         {{beta}}  0              0
  FAST         0.4       0.7             0         0         {{seepage}}    {{fast}}
  SLOW         0.4       0.7             0         0         0              {{slow}}
:EndSoilParameterList

:VegetationParameterList
  :Parameters  RAIN_ICEPT_PCT  SNOW_ICEPT_PCT
  :Units       none            none
  GRASS        0               0
:EndVegetationParameterList

:GlobalParameter RAINSNOW_TEMP 0
:GlobalParameter RAINSNOW_DELTA 2
:AvgAnnualRunoff 300
