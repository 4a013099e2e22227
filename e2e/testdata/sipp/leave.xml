<?xml version="1.0"?>
<scenario name="A handset leaves the call">
  <send retrans="500"><![CDATA[
      BYE sip:call-42@127.0.0.20:5060;gr SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
      Max-Forwards: 70
      From: <sip:[user]@ims.example.org>;tag=[user]
      Call-ID: [call_id]
      To: <sip:mcptt@pf.example.org>;tag=cf
      Route: <sip:127.0.0.1;lr>
      CSeq: 2 BYE
      Content-Length: 0

  ]]></send>
  <recv response="200"/>
</scenario>
