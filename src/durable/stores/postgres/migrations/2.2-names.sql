-- How names, keys and times are written. The library does the same in names.ts.

CREATE FUNCTION @schema@.pulsebus_digest(whole text) RETURNS text LANGUAGE sql STABLE AS $$
  SELECT encode(substr(sha256(convert_to(whole, 'UTF8')), 1, 16), 'hex')
$$;

-- The stored name of any text, in which U+0001 and four hex digits stand for one UTF-16 unit.
CREATE FUNCTION @schema@.pulsebus_stored_name(whole text) RETURNS text LANGUAGE plpgsql STABLE STRICT AS $$
DECLARE
  name text := whole;
BEGIN
  IF whole COLLATE "C" ~ '[^A-Za-z0-9_-]' THEN
    SELECT string_agg(CASE
      WHEN code = 1 THEN '.'
      WHEN letter COLLATE "C" ~ '[A-Za-z0-9_-]' THEN letter
      WHEN code < 65536 THEN '.' || lpad(to_hex(code), 4, '0')
      ELSE '.' || to_hex(55232 + (code >> 10)) || '.' || to_hex(56320 + (code & 1023))
    END, '' ORDER BY n) INTO name
    FROM unnest(string_to_array(whole, NULL)) WITH ORDINALITY AS l (letter, n),
      convert_to(letter, 'UTF8') bytes, length(bytes) size,
      LATERAL (
        SELECT sum((get_byte(bytes, i) & CASE WHEN size = 1 THEN 127 WHEN i = 0 THEN 127 >> size ELSE 63 END)
          << 6 * (size - 1 - i))::int AS code
        FROM generate_series(0, size - 1) i
      ) decoded;
  END IF;
  RETURN CASE WHEN length(name) <= 100 THEN name ELSE left(name, 50) || '..' || @schema@.pulsebus_digest(name) END;
END $$;

-- The stored key of a string, or of a number as JavaScript prints it. NULL for any other value.
CREATE FUNCTION @schema@.pulsebus_stored_key(value jsonb) RETURNS text LANGUAGE sql STABLE
SET extra_float_digits = 1 AS $$
  SELECT @schema@.pulsebus_digest(CASE jsonb_typeof(value)
    WHEN 'string' THEN value::text
    WHEN 'number' THEN CASE
      WHEN abs(value::numeric) >= 1e-6 AND abs(value::numeric) < 1e21 THEN value::float8::text::numeric::text
      ELSE replace(value::float8::text, 'e-0', 'e-')
    END
  END)
$$;

-- Stored text as a JSON string of what it stands for.
CREATE FUNCTION @schema@.pulsebus_json(stored text) RETURNS text LANGUAGE sql STABLE AS $$
  SELECT regexp_replace(to_json(stored)::text, E'(?<!\\\\)((?:\\\\\\\\)*)\\\\u0001', E'\\1\\\\u', 'g')
$$;

-- Milliseconds since 1970, also for a time that has been set to infinity by hand.
CREATE FUNCTION @schema@.pulsebus_ms(at timestamptz) RETURNS float8 LANGUAGE sql STABLE STRICT AS $$
  SELECT extract(epoch FROM least(greatest(at, 'epoch'), '9999-01-01 00:00+00'))::float8 * 1000
$$;

-- The name under which a flow's pulses are stored now.
CREATE FUNCTION @schema@.pulsebus_current_name(name text) RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN coalesce((SELECT renamed_to FROM @schema@.pulsebus_flow WHERE flow = name), name);
END $$;

CREATE FUNCTION @schema@.pulsebus_notify(notices text[]) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
  PERFORM pg_notify(@channel@, notice) FROM unnest(notices) notice;
END $$;

-- Claims and renames of one flow take turns. The lock ends with the call, before any answer is sent.
CREATE FUNCTION @schema@.pulsebus_lock(name text) RETURNS void LANGUAGE sql AS $$
  SELECT pg_advisory_xact_lock(hashtextextended(@channel@ || ' ' || name, 0))
$$;
