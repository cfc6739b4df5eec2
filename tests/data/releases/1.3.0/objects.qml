<!DOCTYPE qgis>
<qgis version="3.22.0" labelsEnabled="1">
<renderer-v2 type="RuleRenderer">
  <rules key="root" filter="(coalesce(@rx_anomaly_file, '') IN ('', attribute($currentfeature, 'file'))) AND (coalesce(@rx_anomaly_file_hash, '') IN ('', attribute($currentfeature, 'file_hash'))) AND (coalesce(@rx_anomaly_date, '') IN ('', attribute($currentfeature, 'date')))">
    <rule key="top" symbol="0" label="Top 10 (ringed)"
        filter="&quot;rank&quot; &lt;= 10 AND lower(trim(coalesce(&quot;status&quot;, ''))) NOT IN ('confirmed', 'rejected', 'unsure', 'duplicate') AND NOT coalesce(attribute($currentfeature, 'confidence'), 1) &lt; 0.5"/>
    <rule key="all" symbol="1" label="Not reviewed" filter="lower(trim(coalesce(&quot;status&quot;, ''))) NOT IN ('confirmed', 'rejected', 'unsure', 'duplicate') AND NOT coalesce(attribute($currentfeature, 'confidence'), 1) &lt; 0.5"/>
    <rule key="faint" symbol="5" label="Not reviewed, confidence under 0.5"
        filter="lower(trim(coalesce(&quot;status&quot;, ''))) NOT IN ('confirmed', 'rejected', 'unsure', 'duplicate') AND coalesce(attribute($currentfeature, 'confidence'), 1) &lt; 0.5"/>
    <rule key="confirmed" symbol="2" label="Confirmed" filter="lower(trim(coalesce(&quot;status&quot;, ''))) = 'confirmed'"/>
    <rule key="ringed" symbol="3" label="Confirmed (ringed)" filter="lower(trim(coalesce(&quot;status&quot;, ''))) = 'confirmed'"/>
    <rule key="rejected" symbol="4" label="Rejected" filter="lower(trim(coalesce(&quot;status&quot;, ''))) = 'rejected'"/>
    <rule key="unsure" symbol="6" label="Unsure" filter="lower(trim(coalesce(&quot;status&quot;, ''))) = 'unsure'"/>
    <rule key="same" symbol="7" label="Same as another" filter="lower(trim(coalesce(&quot;status&quot;, ''))) = 'duplicate'"/>
  </rules>
  <symbols>
    <symbol name="0" type="fill" clip_to_extent="0">
      <layer class="CentroidFill" enabled="1"><Option type="Map"><Option name="point_on_all_parts" type="QString" value="0"/></Option>
        <symbol name="@0@0" type="marker">
          <layer class="SimpleMarker" enabled="1"><Option type="Map"><Option name="name" type="QString" value="circle"/><Option name="size" type="QString" value="7"/><Option name="color" type="QString" value="0,0,0,0"/><Option name="outline_color" type="QString" value="0,229,255,255"/><Option name="outline_width" type="QString" value="0.4"/></Option></layer>
        </symbol>
      </layer>
    </symbol><symbol name="1" type="fill">
      <layer class="SimpleFill" enabled="1"><Option type="Map"><Option name="style" type="QString" value="no"/><Option name="outline_color" type="QString" value="0,229,255,255"/><Option name="outline_width" type="QString" value="0.4"/><Option name="outline_style" type="QString" value="solid"/></Option></layer>
    </symbol><symbol name="2" type="fill">
      <layer class="SimpleFill" enabled="1"><Option type="Map"><Option name="style" type="QString" value="no"/><Option name="outline_color" type="QString" value="0,230,118,255"/><Option name="outline_width" type="QString" value="0.6"/><Option name="outline_style" type="QString" value="solid"/></Option></layer>
    </symbol><symbol name="3" type="fill" clip_to_extent="0">
      <layer class="CentroidFill" enabled="1"><Option type="Map"><Option name="point_on_all_parts" type="QString" value="0"/></Option>
        <symbol name="@3@0" type="marker">
          <layer class="SimpleMarker" enabled="1"><Option type="Map"><Option name="name" type="QString" value="circle"/><Option name="size" type="QString" value="7"/><Option name="color" type="QString" value="0,0,0,0"/><Option name="outline_color" type="QString" value="0,230,118,255"/><Option name="outline_width" type="QString" value="0.4"/></Option></layer>
        </symbol>
      </layer>
    </symbol>
    <symbol name="4" type="fill">
      <layer class="SimpleFill" enabled="1"><Option type="Map"><Option name="style" type="QString" value="no"/><Option name="outline_color" type="QString" value="255,82,82,255"/><Option name="outline_width" type="QString" value="0.3"/><Option name="outline_style" type="QString" value="dot"/></Option></layer>
    </symbol><symbol name="5" type="fill">
      <layer class="SimpleFill" enabled="1"><Option type="Map"><Option name="style" type="QString" value="no"/><Option name="outline_color" type="QString" value="0,200,230,140"/><Option name="outline_width" type="QString" value="0.2"/><Option name="outline_style" type="QString" value="solid"/></Option></layer>
    </symbol>
    <symbol name="6" type="fill">
      <layer class="SimpleFill" enabled="1"><Option type="Map"><Option name="style" type="QString" value="no"/><Option name="outline_color" type="QString" value="255,179,0,255"/><Option name="outline_width" type="QString" value="0.6"/><Option name="outline_style" type="QString" value="solid"/></Option></layer>
    </symbol><symbol name="7" type="fill">
      <layer class="SimpleFill" enabled="1"><Option type="Map"><Option name="style" type="QString" value="no"/><Option name="outline_color" type="QString" value="0,230,118,255"/><Option name="outline_width" type="QString" value="0.4"/><Option name="outline_style" type="QString" value="dot"/></Option></layer>
    </symbol>
  </symbols>
</renderer-v2>
<labeling type="rule-based"><rules key="root">
  <rule key="top" filter="&quot;rank&quot; &lt;= 10 AND (coalesce(@rx_anomaly_file, '') IN ('', attribute($currentfeature, 'file'))) AND (coalesce(@rx_anomaly_file_hash, '') IN ('', attribute($currentfeature, 'file_hash'))) AND (coalesce(@rx_anomaly_date, '') IN ('', attribute($currentfeature, 'date')))
      AND lower(trim(coalesce(&quot;status&quot;, ''))) NOT IN ('rejected', 'duplicate')"><settings>
    <text-style fieldName="rank" fontSize="10" fontWeight="75" namedStyle="Bold"
        textColor="0,229,255,255" textOpacity="1">
      <text-buffer bufferDraw="1" bufferSize="0.8" bufferSizeUnits="MM" bufferColor="0,0,0,255"
          bufferOpacity="1"/>
    </text-style>
    <placement placement="0" dist="4" distUnits="MM" centroidWhole="1"/>
    <rendering drawLabels="1"/>
  </settings></rule>
</rules></labeling></qgis>
