<?xml version="1.0"?>
<scenario name="The controlling function has a handset in its call; its nth leg is on ports 50n0 and 50n2">
  <recv request="INVITE"/>
  <send retrans="500"><![CDATA[
      SIP/2.0 200 OK
      [last_Via:]
      [last_Record-Route:]
      [last_From:]
      [last_To:];tag=cf
      [last_Call-ID:]
      [last_CSeq:]
      Contact: <sip:call-42@[local_ip]:[local_port];gr>
      Content-Type: application/sdp
      Content-Length: [len]

      v=0
      o=- 1 1 IN IP4 [local_ip]
      s=-
      c=IN IP4 [local_ip]
      t=0 0
      m=audio 50[call_number]0 RTP/AVP 96
      a=rtpmap:96 AMR-WB/16000/1
      a=fmtp:96 octet-align=1
      m=application 50[call_number]2 udp MCPTT
  ]]></send>
  <recv request="ACK"/>
  <recv request="BYE"/>
  <send><![CDATA[
      SIP/2.0 200 OK
      [last_Via:]
      [last_Record-Route:]
      [last_From:]
      [last_To:]
      [last_Call-ID:]
      [last_CSeq:]
      Content-Length: 0

  ]]></send>
</scenario>
