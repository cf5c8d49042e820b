# Sand in the west, and silt in the east.
BEGIN griddata
  ICELLTYPE
    CONSTANT 0
  K
    INTERNAL
      {{sand}} {{sand}} {{sand}} {{sand}} {{sand}} {{sand}} {{sand}} {{silt}} {{silt}} {{silt}} {{silt}} {{silt}} {{silt}} {{silt}} {{silt}}
      {{sand}} {{sand}} {{sand}} {{sand}} {{sand}} {{sand}} {{sand}} {{silt}} {{silt}} {{silt}} {{silt}} {{silt}} {{silt}} {{silt}} {{silt}}
      {{sand}} {{sand}} {{sand}} {{sand}} {{sand}} {{sand}} {{sand}} {{silt}} {{silt}} {{silt}} {{silt}} {{silt}} {{silt}} {{silt}} {{silt}}
      {{sand}} {{sand}} {{sand}} {{sand}} {{sand}} {{sand}} {{sand}} {{silt}} {{silt}} {{silt}} {{silt}} {{silt}} {{silt}} {{silt}} {{silt}}
      {{sand}} {{sand}} {{sand}} {{sand}} {{sand}} {{sand}} {{sand}} {{silt}} {{silt}} {{silt}} {{silt}} {{silt}} {{silt}} {{silt}} {{silt}}
      {{sand}} {{sand}} {{sand}} {{sand}} {{sand}} {{sand}} {{sand}} {{silt}} {{silt}} {{silt}} {{silt}} {{silt}} {{silt}} {{silt}} {{silt}}
      {{sand}} {{sand}} {{sand}} {{sand}} {{sand}} {{sand}} {{sand}} {{silt}} {{silt}} {{silt}} {{silt}} {{silt}} {{silt}} {{silt}} {{silt}}
      {{sand}} {{sand}} {{sand}} {{sand}} {{sand}} {{sand}} {{sand}} {{silt}} {{silt}} {{silt}} {{silt}} {{silt}} {{silt}} {{silt}} {{silt}}
      {{sand}} {{sand}} {{sand}} {{sand}} {{sand}} {{sand}} {{sand}} {{silt}} {{silt}} {{silt}} {{silt}} {{silt}} {{silt}} {{silt}} {{silt}}
END griddata
