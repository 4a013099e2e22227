<?xml version="1.0"?>
<scenario name="A handset registers the port at which it takes announcements">
  <send retrans="500"><![CDATA[
      REGISTER sip:ims.example.org SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
      Max-Forwards: 70
      From: <sip:[user]@ims.example.org>;tag=[user]
      Call-ID: [call_id]
      To: <sip:[user]@ims.example.org>
      CSeq: 1 REGISTER
      Contact: <sip:[user]@[local_ip]:5060>
      Content-Length: 0

  ]]></send>
  <recv response="200"/>
</scenario>
