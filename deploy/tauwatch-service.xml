<!-- tauwatch as a Windows service, for WinSW 2. Put this beside WinSW, named tauwatch-service.exe. -->
<service>
  <id>tauwatch</id>
  <name>tauwatch</name>
  <description>Watches the stability of the lab's clocks</description>
  <executable>C:\tauwatch\env\Scripts\tauwatch.exe</executable>
  <arguments>run C:\tauwatch\lab.toml</arguments>
  <startmode>Automatic</startmode>
  <!-- Windows repeats the last action, so it never gives up. -->
  <onfailure action="restart" delay="5 sec"/>
  <!-- WinSW sends Ctrl-C, and kills only after this time. -->
  <stoptimeout>15 sec</stoptimeout>
  <stopparentprocessfirst>true</stopparentprocessfirst>
  <serviceaccount>
    <domain>NT AUTHORITY</domain>
    <user>LocalService</user>
  </serviceaccount>
  <env name="NUMBA_CACHE_DIR" value="C:\tauwatch\cache\numba"/>
  <env name="MPLCONFIGDIR" value="C:\tauwatch\cache\matplotlib"/>
  <logpath>C:\tauwatch\logs</logpath>
  <log mode="roll-by-size">
    <sizeThreshold>10240</sizeThreshold>
    <keepFiles>8</keepFiles>
  </log>
</service>
