BEGIN griddata
  ICELLTYPE
    CONSTANT 0
  K
    INTERNAL
{{K}}
END griddata
