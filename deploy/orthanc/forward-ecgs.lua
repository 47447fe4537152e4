-- Forwards every ECG waveform that Orthanc receives to ecgderive. In Orthanc's configuration:
--   "LuaScripts": ["/etc/orthanc/forward-ecgs.lua"],
--   "DicomModalities": {"ecgderive": ["ECGDERIVE", "127.0.0.1", 11112]}

local ECG_CLASSES = '1.2.840.10008.5.1.4.1.1.9.1.'
local HEMODYNAMIC = '1.2.840.10008.5.1.4.1.1.9.2.1'

function OnStoredInstance(instanceId, tags, metadata, origin)
  local class = tags['SOPClassUID'] or ''
  local isEcg = class:sub(1, #ECG_CLASSES) == ECG_CLASSES or class == HEMODYNAMIC
  -- ecgderive would skip its own output; leaving it out here only saves the trip.
  if isEcg and tags['Manufacturer'] ~= 'ecgderive' then
    SendToModality(instanceId, 'ecgderive')
  end
end
