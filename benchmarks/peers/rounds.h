/* What the C peers share: their arguments (DIMENSION DENSITY ROUNDS), their input and their timing. */
#include <mpi.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define NEW(type, count) ((type *)calloc((size_t)(count) + 1, sizeof(type)))
#define WARM_UP_ROUNDS 3

static int rank, ranks, dimension, rounds;

/* Starts MPI, and returns this rank's input as a dense array. */
static float *begin(int argc, char **argv) {
  if (argc != 4) exit(2);
  MPI_Init(NULL, NULL);
  MPI_Comm_size(MPI_COMM_WORLD, &ranks);
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  dimension = atoi(argv[1]);
  rounds = atoi(argv[3]);

  float *input = NEW(float, dimension);
  double threshold = atof(argv[2]) * RAND_MAX;
  srandom(rank + 1);
  for (int index = 0; index < dimension; index++) input[index] = random() <= threshold ? 0.5f + (float)random() / RAND_MAX : 0;
  return input;
}

static int compare(const void *left, const void *right) {
  double difference = *(const double *)left - *(const double *)right;
  return difference < 0 ? -1 : difference > 0;
}

/* Prints the median of the slowest rank's times. `prepare` may be null, and is not timed. */
static void time_rounds(const char *name, void (*prepare)(void), void (*sum)(void)) {
  double *seconds = NEW(double, WARM_UP_ROUNDS + rounds);
  for (int round = 0; round < WARM_UP_ROUNDS + rounds; round++) {
    if (prepare) prepare();
    MPI_Barrier(MPI_COMM_WORLD);
    double began = MPI_Wtime();
    sum();
    seconds[round] = MPI_Wtime() - began;
  }

  double *timed = seconds + WARM_UP_ROUNDS;
  MPI_Allreduce(MPI_IN_PLACE, timed, rounds, MPI_DOUBLE, MPI_MAX, MPI_COMM_WORLD);
  qsort(timed, rounds, sizeof(double), compare);
  if (rank == 0) printf("{\"peer\": \"%s\", \"median_ms\": %g}\n", name, 1000 * timed[rounds / 2]);
  free(seconds);
}
