<?xml version="1.0"?>
<scenario name="A handset takes an announcement">
  <recv request="MESSAGE"/>
  <send><![CDATA[
      SIP/2.0 200 OK
      [last_Via:]
      [last_Record-Route:]
      [last_From:]
      [last_To:];tag=handset
      [last_Call-ID:]
      [last_CSeq:]
      Content-Length: 0

  ]]></send>
</scenario>
