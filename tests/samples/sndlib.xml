<?xml version="1.0" encoding="ISO-8859-1"?>
<network xmlns="http://example.org/network" version="1.0">
 <meta><granularity>5min</granularity><unit>GBITPERSEC</unit></meta>
 <networkStructure>
  <nodes coordinatesType="pixel">
   <node id="a"><coordinates><x>10</x><y>20</y></coordinates></node>
   <node id="b"><coordinates><x>70</x><y>20</y></coordinates></node>
  </nodes>
  <links>
   <link id="ab"><source>a</source><target>b</target>
    <preInstalledModule><capacity>2.0</capacity></preInstalledModule></link>
   <link id="ba"><source>b</source><target>a</target>
    <additionalModules><addModule><capacity>4.0</capacity></addModule></additionalModules></link>
  </links>
 </networkStructure>
 <demands>
  <demand id="d"><source>a</source><target>b</target><demandValue> 1.5 </demandValue></demand>
 </demands>
</network>
