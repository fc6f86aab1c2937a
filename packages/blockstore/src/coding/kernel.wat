;; The inner loop of Reed-Solomon coding, 16 bytes at a time.
;; A product in GF(256) is the XOR of the products of a byte's two halves, and each of those is one lookup in a table of 16.
(module
  (memory (export "memory") 1)

  ;; to ^= factor * from, for a length that is a multiple of 16, and not 0. `tables` has the factor's products with each low half, then with each high half.
  (func (export "addProduct") (param $to i32) (param $from i32) (param $length i32) (param $tables i32)
    (local $low v128) (local $high v128) (local $bytes v128) (local $end i32)
    (local.set $low (v128.load (local.get $tables)))
    (local.set $high (v128.load offset=16 (local.get $tables)))
    (local.set $end (i32.add (local.get $from) (local.get $length)))
    (loop $next
      (local.set $bytes (v128.load (local.get $from)))
      (v128.store (local.get $to)
        (v128.xor (v128.load (local.get $to))
          (v128.xor
            (i8x16.swizzle (local.get $low) (v128.and (local.get $bytes) (i8x16.splat (i32.const 15))))
            (i8x16.swizzle (local.get $high) (i8x16.shr_u (local.get $bytes) (i32.const 4))))))
      (local.set $to (i32.add (local.get $to) (i32.const 16)))
      (br_if $next (i32.lt_u (local.tee $from (i32.add (local.get $from) (i32.const 16))) (local.get $end))))))
