<?xml version="1.0" encoding="UTF-8"?>
<invoices>
  <invoice number="0061">
    <customer>Bäckerei Korn &amp; Kruste</customer>
    <date>2025-05-06</date>
    <total>72.25</total>
  </invoice>
  <invoice number="0062">
    <customer>Lakeside Boats</customer>
    <date>2025-05-20</date>
    <total>5400.00</total>
  </invoice>
</invoices>
