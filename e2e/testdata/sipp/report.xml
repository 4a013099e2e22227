<?xml version="1.0"?>
<scenario name="A handset reports; it also asserts the identity that it claims, which nobody may believe">
  <send retrans="500"><![CDATA[
      MESSAGE sip:mbms@pf.example.org SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
      Max-Forwards: 70
      From: <sip:[user]@ims.example.org>;tag=[user]
      Call-ID: [call_id]
      To: <sip:mbms@pf.example.org>
      CSeq: 1 MESSAGE
      P-Asserted-Identity: <sip:[claimed]@ims.example.org>
      P-Preferred-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt
      Content-Type: multipart/mixed;boundary="part"
      Content-Length: [len]

      --part
      Content-Type: application/vnd.3gpp.mcptt-info+xml

      <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>
      <mcptt-request-uri type="Normal"><mcpttURI>sip:[claimed]@mcptt.example.org</mcpttURI></mcptt-request-uri>
      </mcptt-Params></mcpttinfo>
      --part
      Content-Type: application/vnd.3gpp.mcptt-mbms-usage-info+xml

      <mcptt-mbms-usage-info xmlns="urn:3gpp:ns:mcpttMbmsUsage:1.0"><mbms-listening-status>
      <mbms-listening-status>[status]</mbms-listening-status>[of]<TMGI>00000100f110</TMGI>
      </mbms-listening-status><version>1</version></mcptt-mbms-usage-info>
      --part--
  ]]></send>
  <recv response="200" optional="true" next="end"/>
  <recv response="403"/>
  <label id="end"/>
</scenario>
