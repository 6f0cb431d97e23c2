graph [
  label "Made up [with traps]"
  node [ id 0 label "Hub" Longitude 0.0 Latitude 0.0 ]
  node [ id 1 label "Hub" Longitude 9.0 Latitude 0.0 ]
  node [ id 2 label "None" hyperedge 1 ]
  node [ id 3 label "R&amp;D" Longitude 3.0 Latitude 4.0 ]
  edge [ source 0 target 1 LinkSpeedRaw 1000000000.0 ]
  edge [ source 0 target 1 LinkLabel "OC-192c" ]
  edge [ source 1 target 2 LinkLabel "Lit fibre" ]
  edge [ source 2 target 0 LinkSpeed "155" LinkSpeedUnits "M" ]
  edge [ source 2 target 2 ]
]
