// A LAMMPS plugin that joins the wheels of LAMMPS and QUIP, since no packaged LAMMPS has the style `quip`.
#include "atom.h"
#include "domain.h"
#include "memory.h"
#include "neigh_list.h"
#include "neighbor.h"
#include "pair.h"

#include <cstring>
#include <vector>

using namespace LAMMPS_NS;

extern "C" {
void quip_lammps_potential_initialise(int *, int *, double *, char *, int *, char *, int *);
void quip_lammps_wrapper(int *, int *, int *, int *, int *, int *, int *, int *, int *, double *, int *, int *,
                         double *, double *, double *, double *, double *, double *);

// The wheel of QUIP leaves this to its Python module. Without Python, QUIP ends the process in the same place.
void f90wrap_abort_(char *message, int length) {
  fprintf(stderr, "SYSTEM ABORT: %.*s\n", length, message);
  exit(1);
}
}

// It takes one atom type: pair_coeff * * FILE ARGUMENTS ATOMIC_NUMBER
struct Quip : Pair {
  int handle[100], handle_size = 0, element;
  double range;

  Quip(LAMMPS *lmp) : Pair(lmp) { one_coeff = manybody_flag = 1; }
  void settings(int, char **) override {}
  void init_style() override { neighbor->add_request(this, NeighConst::REQ_FULL); }
  double init_one(int, int) override { return range; }

  void coeff(int, char **words) override {
    memory->create(setflag, 2, 2, "setflag");
    memory->create(cutsq, 2, 2, "cutsq");
    allocated = setflag[1][1] = 1;
    element = atoi(words[4]);
    fprintf(lmp->logfile, "The style e3gnn also writes to the log file without a check that there is one.\n");
    int lengths[] = {(int) strlen(words[2]), (int) strlen(words[3])};
    for (int call = 0; call < 2; call++)  // the first call loads the model, and the second gives its handle
      quip_lammps_potential_initialise(handle, &handle_size, &range, words[2], lengths, words[3], lengths + 1);
  }

  void compute(int eflag, int vflag) override {
    ev_init(eflag, vflag);
    int count = atom->nlocal + atom->nghost;
    std::vector<int> elements(count, element), sizes, neighbours;
    for (int k = 0; k < list->inum; k++) {
      int i = list->ilist[k];
      sizes.push_back(list->numneigh[i]);
      for (int j = 0; j < sizes.back(); j++) neighbours.push_back(list->firstneigh[i][j] + 1);
    }
    int total = neighbours.size();
    double cell[] = {domain->xprd, 0, 0, domain->xy, domain->yprd, 0, domain->xz, domain->yz, domain->zprd}, unused[9];
    std::vector<double> energies(count), virials(9 * count);
    quip_lammps_wrapper(&atom->nlocal, &atom->nghost, elements.data(), atom->tag, &list->inum, &total, list->ilist,
                        sizes.data(), neighbours.data(), cell, handle, &handle_size, atom->x[0], &eng_vdwl,
                        eflag_atom ? eatom : energies.data(), unused, virials.data(), atom->f[0]);
    if (vflag_fdotr) virial_fdotr_compute();
  }
};

static Pair *create(LAMMPS *lmp) { return new Quip(lmp); }

extern "C" void lammpsplugin_init(void *lmp, void *library, void (*add)(void *, void *)) {
  const void *description[] = {"", "pair", "quip", "", "", (void *) create, library};
  add(description, lmp);
}
