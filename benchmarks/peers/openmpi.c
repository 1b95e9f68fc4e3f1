/* Times two ways to sum sparse vectors with MPI's own collectives. */
#include "rounds.h"

typedef struct {
  int count, *indices;
  float *values;
} Entries;

static int *counts, *starts;
static float *dense, *result;
static Entries own, all;

static void sum_dense(void) { MPI_Allreduce(dense, result, dimension, MPI_FLOAT, MPI_SUM, MPI_COMM_WORLD); }

/* This is not timed, which favours the peer. */
static void clear_result(void) { memset(result, 0, sizeof(float) * dimension); }

/* As Horovod does: every rank gets every entry, and adds them up itself. */
static void sum_gathered(void) {
  MPI_Allgather(&own.count, 1, MPI_INT, counts, 1, MPI_INT, MPI_COMM_WORLD);
  for (int other = 0; other < ranks; other++) starts[other + 1] = starts[other] + counts[other];
  MPI_Allgatherv(own.indices, own.count, MPI_INT, all.indices, counts, starts, MPI_INT, MPI_COMM_WORLD);
  MPI_Allgatherv(own.values, own.count, MPI_FLOAT, all.values, counts, starts, MPI_FLOAT, MPI_COMM_WORLD);
  for (int entry = 0; entry < all.count; entry++) result[all.indices[entry]] += all.values[entry];
}

int main(int argc, char **argv) {
  dense = begin(argc, argv);
  counts = NEW(int, ranks), starts = NEW(int, ranks), result = NEW(float, dimension);
  own = (Entries){0, NEW(int, dimension), NEW(float, dimension)};
  for (int index = 0; index < dimension; index++) {
    own.indices[own.count] = index, own.values[own.count] = dense[index];
    own.count += dense[index] != 0;
  }
  MPI_Allreduce(&own.count, &all.count, 1, MPI_INT, MPI_SUM, MPI_COMM_WORLD);
  all.indices = NEW(int, all.count), all.values = NEW(float, all.count);

  time_rounds("openmpi-dense", NULL, sum_dense);
  time_rounds("openmpi-allgather", clear_result, sum_gathered);
  return MPI_Finalize();
}
