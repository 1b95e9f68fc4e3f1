/* Times the paper's sparse allreduces in plain C over MPI: recursive doubling, and the ring. Every buffer exists beforehand, and a sum
 * stays sparse however full it gets. */
#include <math.h>

#include "rounds.h"

typedef struct {
  int index;
  float value;
} Pair;

typedef struct {
  Pair *begin, *end;
} Pairs;

static int room;
static Pairs own, sum;
static Pair *inbox, *sums[2], **cuts;

/* Which side comes next is a coin toss, so nothing here branches on it. */
static Pairs add(Pairs left, Pairs right, Pair *into) {
  Pair *next = into;
  while (left.begin < left.end && right.begin < right.end) {
    long left_is_due = left.begin->index <= right.begin->index;
    long right_is_due = right.begin->index <= left.begin->index;
    static const float weight[2] = {0, 1};
    next->index = left.begin->index < right.begin->index ? left.begin->index : right.begin->index;
    next->value = weight[left_is_due] * left.begin->value + weight[right_is_due] * right.begin->value;
    next++;
    left.begin += left_is_due;
    right.begin += right_is_due;
  }

  Pairs tail = left.begin < left.end ? left : right;
  memcpy(next, tail.begin, (char *)tail.end - (char *)tail.begin);
  return (Pairs){into, next + (tail.end - tail.begin)};
}

static Pairs shift(Pairs outgoing, int receiver, int sender, Pair *into) {
  MPI_Status status;
  int count;
  MPI_Sendrecv(outgoing.begin, outgoing.end - outgoing.begin, MPI_UINT64_T, receiver, 0, into, room, MPI_UINT64_T, sender, 0,
               MPI_COMM_WORLD, &status);
  MPI_Get_count(&status, MPI_UINT64_T, &count);
  return (Pairs){into, into + count};
}

static void sum_by_doubling(void) {
  sum = own;
  for (int step = 0; 1 << step < ranks; step++) {
    int partner = rank ^ (1 << step);
    sum = add(sum, shift(sum, partner, partner, inbox), sums[step % 2]);
  }
}

static Pair *first_from(long index) {
  Pair *first = own.begin;
  for (long count = own.end - own.begin; count > 0;) {
    long half = count / 2;
    if (first[half].index < index) first += half + 1, count -= half + 1;
    else count = half;
  }
  return first;
}

static void sum_by_ring(void) {
  int successor = (rank + 1) % ranks, predecessor = (rank - 1 + ranks) % ranks;
  for (int range = 0; range <= ranks; range++) cuts[range] = first_from((long)dimension * range / ranks);

  /* Each range travels once round, and ends as a whole sum on the rank of its number. */
  int range = predecessor;
  Pairs travelling = {cuts[range], cuts[range + 1]};
  while (range != rank) {
    Pairs arrived = shift(travelling, successor, predecessor, inbox);
    range = (range - 1 + ranks) % ranks;
    travelling = add(arrived, (Pairs){cuts[range], cuts[range + 1]}, sums[0]);
  }

  Pairs finished[ranks];
  finished[rank] = travelling;
  Pair *unused = inbox;
  for (range = predecessor; range != rank; range = (range - 1 + ranks) % ranks) {
    travelling = finished[range] = shift(travelling, successor, predecessor, unused);
    unused = travelling.end;
  }

  sum = (Pairs){sums[1], sums[1]};
  for (range = 0; range < ranks; range++) {
    memcpy(sum.end, finished[range].begin, (char *)finished[range].end - (char *)finished[range].begin);
    sum.end += finished[range].end - finished[range].begin;
  }
}

/* Ends the job unless the last sum is the one that MPI makes of the dense inputs. */
static void check(const float *expected) {
  Pair *pair = sum.begin;
  for (int index = 0; index < dimension; index++) {
    float value = pair < sum.end && pair->index == index ? pair++->value : 0;
    if (fabsf(value - expected[index]) > 1e-5f * expected[index]) {
      fprintf(stderr, "The sum is %g at %d, and should be %g.\n", value, index, expected[index]);
      MPI_Abort(MPI_COMM_WORLD, 1);
    }
  }
}

int main(int argc, char **argv) {
  float *dense = begin(argc, argv);
  own.begin = own.end = NEW(Pair, dimension);
  for (int index = 0; index < dimension; index++)
    if (dense[index] != 0) *own.end++ = (Pair){index, dense[index]};
  room = own.end - own.begin;
  MPI_Allreduce(MPI_IN_PLACE, &room, 1, MPI_INT, MPI_SUM, MPI_COMM_WORLD);
  MPI_Allreduce(MPI_IN_PLACE, dense, dimension, MPI_FLOAT, MPI_SUM, MPI_COMM_WORLD);
  inbox = NEW(Pair, 2L * room), sums[0] = NEW(Pair, room), sums[1] = NEW(Pair, room), cuts = NEW(Pair *, ranks);

  if (__builtin_popcount(ranks) == 1) {
    time_rounds("c-doubling", NULL, sum_by_doubling);
    check(dense);
  }
  time_rounds("c-ring", NULL, sum_by_ring);
  check(dense);
  return MPI_Finalize();
}
