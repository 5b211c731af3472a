std = "min"
max_line_length = 100
read_globals = {
  "Dissector", "DissectorTable", "ENC_UTF_8", "Field", "NSTime", "Pref", "Proto", "ProtoExpert",
  "ProtoField", "base", "expert",
}
