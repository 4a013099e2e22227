<?xml version="1.0"?>
<scenario name="A handset joins a group call">
  <send retrans="500"><![CDATA[
      INVITE sip:mcptt@pf.example.org SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
      Max-Forwards: 70
      From: <sip:[user]@ims.example.org>;tag=[user]
      Call-ID: [call_id]
      To: <sip:mcptt@pf.example.org>
      CSeq: 1 INVITE
      Contact: <sip:[user]@[local_ip]:5060>
      Content-Type: multipart/mixed;boundary=part
      Content-Length: [len]

      --part
      Content-Type: application/sdp

      v=0
      o=- 7 1 IN IP4 [local_ip]
      s=-
      c=IN IP4 [local_ip]
      t=0 0
      m=audio 4000 RTP/AVP 96
      a=rtpmap:96 AMR-WB/16000/1
      a=fmtp:96 octet-align=1
      m=application 4002 udp MCPTT
      a=fmtp:MCPTT mc_queueing;mc_priority=5

      --part
      Content-Type: application/vnd.3gpp.mcptt-info+xml

      <?xml version="1.0" encoding="UTF-8"?>
      <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params><session-type>prearranged</session-type>
      <mcptt-request-uri type="Normal"><mcpttURI>sip:fire@example.org</mcpttURI></mcptt-request-uri>
      </mcptt-Params></mcpttinfo>
      --part--
  ]]></send>
  <recv response="100" optional="true"/>
  <recv response="200" rrs="true"/>
  <send><![CDATA[
      ACK [next_url] SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
      Max-Forwards: 70
      From: <sip:[user]@ims.example.org>;tag=[user]
      Call-ID: [call_id]
      To: <sip:mcptt@pf.example.org>[peer_tag_param]
      [routes]
      CSeq: 1 ACK
      Content-Length: 0

  ]]></send>
</scenario>
