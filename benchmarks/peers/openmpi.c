/* Times two ways to sum sparse vectors with MPI's own collectives. Arguments: DIMENSION DENSITY ROUNDS. */
#include <mpi.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define NEW(type, count) ((type *)calloc((size_t)(count) + 1, sizeof(type)))

typedef struct {
  int count, *indices;
  float *values;
} Entries;

static int ranks, dimension, *counts, *starts;
static float *dense, *result;
static Entries own, all;

static void sum_dense(void) { MPI_Allreduce(dense, result, dimension, MPI_FLOAT, MPI_SUM, MPI_COMM_WORLD); }

/* As Horovod does: every rank gets every entry, and adds them up itself. */
static void sum_gathered(void) {
  MPI_Allgather(&own.count, 1, MPI_INT, counts, 1, MPI_INT, MPI_COMM_WORLD);
  for (int rank = 0; rank < ranks; rank++) starts[rank + 1] = starts[rank] + counts[rank];
  MPI_Allgatherv(own.indices, own.count, MPI_INT, all.indices, counts, starts, MPI_INT, MPI_COMM_WORLD);
  MPI_Allgatherv(own.values, own.count, MPI_FLOAT, all.values, counts, starts, MPI_FLOAT, MPI_COMM_WORLD);
  for (int entry = 0; entry < all.count; entry++) result[all.indices[entry]] += all.values[entry];
}

static int compare(const void *left, const void *right) {
  double difference = *(const double *)left - *(const double *)right;
  return difference < 0 ? -1 : difference > 0;
}

/* The first three rounds warm up. Clearing the result is not timed, which favours the peer. */
static void time_rounds(const char *name, void (*sum)(void), int rounds, int prints) {
  double *slowest = NEW(double, rounds + 3);
  for (int round = 0; round < rounds + 3; round++) {
    if (sum == sum_gathered) memset(result, 0, sizeof(float) * dimension);
    MPI_Barrier(MPI_COMM_WORLD);
    double seconds = -MPI_Wtime();
    sum();
    seconds += MPI_Wtime();
    MPI_Allreduce(&seconds, slowest + round, 1, MPI_DOUBLE, MPI_MAX, MPI_COMM_WORLD);
  }
  qsort(slowest + 3, rounds, sizeof(double), compare);
  if (prints) printf("{\"peer\": \"openmpi-%s\", \"median_ms\": %g}\n", name, 1000 * slowest[3 + rounds / 2]);
}

int main(int argc, char **argv) {
  if (argc != 4) return 2;
  int rank;
  MPI_Init(NULL, NULL);
  MPI_Comm_size(MPI_COMM_WORLD, &ranks);
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  dimension = atoi(argv[1]);
  counts = NEW(int, ranks), starts = NEW(int, ranks), dense = NEW(float, dimension), result = NEW(float, dimension);
  own = (Entries){0, NEW(int, dimension), NEW(float, dimension)};

  srandom(rank + 1);
  double threshold = atof(argv[2]) * RAND_MAX;
  for (int index = 0; index < dimension; index++) {
    dense[index] = random() <= threshold ? 0.5f + (float)random() / RAND_MAX : 0;
    own.indices[own.count] = index, own.values[own.count] = dense[index];
    own.count += dense[index] != 0;
  }
  MPI_Allreduce(&own.count, &all.count, 1, MPI_INT, MPI_SUM, MPI_COMM_WORLD);
  all.indices = NEW(int, all.count), all.values = NEW(float, all.count);

  time_rounds("dense", sum_dense, atoi(argv[3]), rank == 0);
  time_rounds("allgather", sum_gathered, atoi(argv[3]), rank == 0);
  return MPI_Finalize();
}
