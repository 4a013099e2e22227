<?xml version="1.0"?>
<scenario name="The controlling function invites a handset, which is busy">
  <send retrans="500"><![CDATA[
      INVITE sip:[user]@ims.example.org SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
      Max-Forwards: 70
      From: <sip:mcptt@cf.example.org>;tag=cf
      To: <sip:[user]@ims.example.org>
      Call-ID: [call_id]
      CSeq: 1 INVITE
      Contact: <sip:call-42@[local_ip]:5060;gr>
      Content-Type: multipart/mixed;boundary=part
      Content-Length: [len]

      --part
      Content-Type: application/vnd.3gpp.mcptt-info+xml

      <m:mcpttinfo xmlns:m="urn:3gpp:ns:mcpttInfo:1.0"><m:mcptt-Params><m:session-type>prearranged</m:session-type>
      <m:mcptt-calling-group-id><m:mcpttURI>sip:fire@example.org</m:mcpttURI></m:mcptt-calling-group-id>
      </m:mcptt-Params></m:mcpttinfo>
      --part
      Content-Type: application/sdp

      v=0
      o=- 1 1 IN IP4 [local_ip]
      s=-
      c=IN IP4 [local_ip]
      t=0 0
      m=audio 5090 RTP/AVP 96

      --part--
  ]]></send>
  <recv response="100" optional="true"/>
  <recv response="486"/>
</scenario>
