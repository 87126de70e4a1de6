; Vans carry parcels between depots, on fuel that only some depots sell.
(define (domain post)
  (:requirements :typing :negative-preconditions :fluents :durative-actions)
  (:types depot thing - object van parcel - thing)
  (:predicates (at ?t - thing ?d - depot) (in ?p - parcel ?v - van)
               (road ?a ?b - depot) (pump ?d - depot) (shut ?d - depot))
  (:functions (fuel ?v - van) (length ?a ?b - depot))
  (:durative-action drive
    :parameters (?v - van ?from ?to - depot)
    :duration (= ?duration (length ?from ?to))
    :condition (and (at start (at ?v ?from)) (over all (road ?from ?to))
                    (over all (not (shut ?to))) (at start (>= (fuel ?v) (length ?from ?to))))
    :effect (and (at start (not (at ?v ?from))) (at end (at ?v ?to))
                 (at end (decrease (fuel ?v) (length ?from ?to)))))
  (:action fill-up
    :parameters (?v - van ?d - depot)
    :precondition (and (at ?v ?d) (pump ?d))
    :effect (assign (fuel ?v) 50))
  (:action collect
    :parameters (?p - parcel ?v - van ?d - depot)
    :precondition (and (at ?v ?d) (at ?p ?d))
    :effect (and (not (at ?p ?d)) (in ?p ?v)))
  (:action deliver
    :parameters (?p - parcel ?v - van ?d - depot)
    :precondition (and (at ?v ?d) (in ?p ?v))
    :effect (and (at ?p ?d) (not (in ?p ?v)))))
